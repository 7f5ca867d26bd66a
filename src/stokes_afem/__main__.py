from stokes_afem.cli import main

raise SystemExit(main())
