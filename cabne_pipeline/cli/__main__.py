from cabne_pipeline.cli import main

raise SystemExit(main())
