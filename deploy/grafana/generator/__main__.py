from pathlib import Path

from deploy.grafana.generator.files import files

for name, text in files().items():
    path = Path(__file__).parents[1] / "provisioning" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
