"""The one place that decides how inference is done, from facts about the job.

`plan` says what `"auto"` and `"best"` mean and which methods are valid, `freedom` gives the degrees
of freedom, and `cautions` and `symptoms` word every doubt about coverage. They read a statistic's
`Traits`, a scheme's `Assumptions` and the `Design`, and never a type or a name.
"""
