"""The service that watches many stations, built on the public pipeline API.

`lists` reads the stations. `watching` turns them into observations, in this process or on the workers of a
`cluster`. `history` stores those, and `web` and `webhooks` serve what is stored. `models` has the types.
"""
