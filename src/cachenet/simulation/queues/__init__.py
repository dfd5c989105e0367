"""Responses as packets that wait in queues on links and nodes."""
