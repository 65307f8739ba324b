"""What a job is: requests, results, the model language, file formats and limits."""
