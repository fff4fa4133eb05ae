"""The atlas: a static web site on which to browse a dataset."""

from sweep.views.site.folder import atlas

__all__ = ["atlas"]
