"""The running emulator, and its instructor's controls."""
