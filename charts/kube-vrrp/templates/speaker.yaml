# The operator runs the DaemonSet that is described here. Deleting this ConfigMap deletes it.
apiVersion: v1
kind: ConfigMap
metadata:
  name: kube-vrrp-speaker
  namespace: {{ .Release.Namespace }}
  labels: {{- include "kube-vrrp.labels" "speaker" | nindent 4 }}
data:
  daemonset.json: | {{- include "kube-vrrp.speaker" . | fromYaml | toPrettyJson | nindent 4 }}
