from productdsl.cli import main

main()
