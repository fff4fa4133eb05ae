"""The front page's form: a flat table of texts, which becomes a job in the process that checks jobs.

A state or a parameter has several fields, whose keys are such as "parameter.K.stop" and "box.x.low".
"""

from sweep.service.form.review import review

__all__ = ["review"]
