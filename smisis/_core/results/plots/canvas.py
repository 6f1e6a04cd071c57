from smisis._support.canvas import *  # noqa: F403  # TEMPORARY
