"""Stories: each shows one service at work, and fails if it does not work as specified."""

from imscore.lab.demo import diversion, identities, transfer, waiting

STORIES = (*diversion.STORIES, *waiting.STORIES, *transfer.STORIES, *identities.STORIES)
