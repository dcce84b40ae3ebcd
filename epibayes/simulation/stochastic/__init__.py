"""The compiled simulators behind `simulate`: their choice, their steps and their threads."""
