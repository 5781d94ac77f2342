try:
    from heliofringe.cli import main
except KeyboardInterrupt:
    raise SystemExit(130) from None  # as the command line itself does

main()
