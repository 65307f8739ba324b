"""Jobs in Redis. The store knows what is outstanding; RQ only delivers it to workers."""
