"""`listen`: published sources into files, a speaker, a pipe and a virtual microphone."""
