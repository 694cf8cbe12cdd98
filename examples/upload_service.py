"""Stores each upload, and returns its tags, loudness and waveform: `uvicorn upload_service:app`."""

from collections.abc import AsyncIterator
from uuid import uuid4

import anyio
from fastapi import FastAPI, Request, UploadFile, WebSocket
from fastapi.responses import JSONResponse

import streamtag as st

app = FastAPI()


async def ingest(upload: UploadFile | AsyncIterator[bytes]) -> JSONResponse:
    async with await anyio.open_file(path := f"{uuid4()}.upload", "xb") as file:
        try:
            return JSONResponse({"path": path} | (await st.analyze(upload, tee=file.write)).to_json())
        except st.StreamtagError as error:
            return JSONResponse({"path": path, "error": error.reason}, status_code=422)
        except Exception:  # such as a client that has gone
            await anyio.Path(path).unlink()
            raise


@app.put("/raw")  # curl -T song.mp3 localhost:8000/raw
async def raw(request: Request) -> JSONResponse:
    return await ingest(request.stream())


@app.post("/form")  # curl -F file=@song.mp3 localhost:8000/form
async def form(file: UploadFile) -> JSONResponse:
    return await ingest(file)


@app.websocket("/socket")
async def socket(client: WebSocket) -> None:
    async def chunks() -> AsyncIterator[bytes]:
        while chunk := await client.receive_bytes():  # an empty message ends the upload
            yield chunk

    await client.accept()
    await client.send_text((await ingest(chunks())).body.decode())
