"""Names that the operator, the speakers and the chart agree on."""

GROUP = "kube-vrrp.io"
VERSION = "v1alpha1"
API_VERSION = f"{GROUP}/{VERSION}"

SPEAKER_NODE_LABEL = f"{GROUP}/speaker"
GENERATED_KEY_LABEL = f"{GROUP}/generated-key"
SPEAKER_POD_LABELS = {
    "app.kubernetes.io/name": "kube-vrrp",
    "app.kubernetes.io/component": "speaker",
}
