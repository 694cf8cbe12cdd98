"""The status documents of Icecast, SHOUTcast and AzuraCast, which say what each mount plays."""
