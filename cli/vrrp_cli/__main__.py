from vrrp_cli.main import app

app(prog_name="kube-vrrp")
