"""The likelihood of a population of subjects, with each subject's own parameters integrated out."""
