"""Real players, directly and through nginx."""

import asyncio
import socket
import subprocess

import pytest

from tests.support import waiting
from tests.support.needs import need_program

NGINX = """daemon off; master_process off; pid pid; events {{}}
http {{
  access_log off;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .;
  scgi_temp_path .;
  server {{ listen 127.0.0.1:{port}; location /tv/ {{ proxy_pass {url}/; }} }}
}}"""
TELL_SUBTITLES = """mp.observe_property("sub-text", "string", function(_, text)
  if text and text ~= "" then
    print(mp.get_property("media-title") .. " says " .. text)
    mp.command("quit")
  end
end)"""


async def output_of(program, *arguments):
    process = await asyncio.create_subprocess_exec(
        need_program(program), *arguments, stdout=subprocess.PIPE
    )
    output, _ = await process.communicate()
    assert process.returncode == 0, output
    return output.decode()


@pytest.fixture
async def proxied(url, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (tmp_path / "nginx.conf").write_text(NGINX.format(port=port, url=url))
    command = [need_program("nginx"), "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]
    with subprocess.Popen(command, cwd=tmp_path) as nginx:
        try:
            await waiting.until((tmp_path / "pid").exists)  # written once it listens
            yield f"http://127.0.0.1:{port}/tv"
        finally:
            nginx.kill()


async def test_ffmpeg_seeks_to_the_same_frame_as_in_the_file(videos, url, clips):
    async def frame_at_40_seconds(source):
        options = ["-frames:v", "1", "-f", "md5", "-"]
        return await output_of("ffmpeg", "-v", "error", "-ss", "40", "-i", source, *options)

    link = f"{url}/videos/{videos.add(clips / 'clip.mp4')}"
    assert await frame_at_40_seconds(link) == await frame_at_40_seconds(clips / "clip.mp4")
    assert any(start > 0 for start, *_ in videos.reads)


async def test_mpv_plays_the_playlist_under_a_proxy_s_prefix(videos, proxied, clips):
    video = videos.add(clips / "clip.mp4", "L’été, <b>\n日本", file_name="L’été 日本 #1%.mp4")
    output = await output_of(
        "mpv",
        *("--no-config", "--load-scripts=no", "--ytdl=no", "--vo=null", "--ao=null", "--frames=2"),
        "--term-playing-msg=playing ${media-title} from ${path}",
        f"{proxied}/playlist.m3u",
    )
    assert f"playing L’été, <b> 日本 from {proxied}/videos/{video}/" in output


async def test_mpv_follows_the_playlist_to_subtitles(videos, proxied, clips, tmp_path):
    def cue(text):
        return f"WEBVTT\n\n00:00.000 --> 00:59.000\n{text}\n".encode()

    subtitles = [("de", "Deutsch, 100%;", cue("Hallo")), ("fr.forced", "Français", cue("Bonjour"))]
    videos.add(clips / "clip.mp4", "L’été", 60, None, subtitles, file_name="é, #1%;.mp4")
    (tmp_path / "tell.lua").write_text(TELL_SUBTITLES)
    output = await output_of(
        "mpv",
        *("--no-config", "--load-scripts=no", "--ytdl=no", "--vo=null", "--ao=null", "--start=50"),
        f"--script={tmp_path}/tell.lua",
        f"{proxied}/playlist.m3u",
    )
    assert "Deutsch, 100%;" in output
    assert "L’été says Bonjour" in output
