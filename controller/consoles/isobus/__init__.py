"""An ISO 11783-10 task controller, written from the open AgIsoStack++ and not from the standard."""

from controller.consoles.isobus.task_controller import TaskController

__all__ = ["TaskController"]
