from streamtag.cli import main

main(prog_name="streamtag")
