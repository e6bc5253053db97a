from tmsk_dist.cli import main

main()
