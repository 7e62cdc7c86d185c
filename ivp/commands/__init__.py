"""What a command does when it needs no flow. Nothing here imports Prefect."""
