"""What a Hydra sweep needs beyond single jobs: folders, records, devices, output and batches."""
