"""A Kafka worker: an engine for each partition, whose state follows the partition."""
