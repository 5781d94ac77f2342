from heliofringe.cli import main

main()
