# Helm knows nothing of the Speakers and the nodes' labels, so this removes them first.
apiVersion: batch/v1
kind: Job
metadata:
  name: kube-vrrp-removal
  namespace: {{ .Release.Namespace }}
  labels: {{- include "kube-vrrp.labels" "removal" | nindent 4 }}
  annotations:
    helm.sh/hook: pre-delete
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 2
  template:
    metadata:
      labels: {{- include "kube-vrrp.labels" "removal" | nindent 8 }}
    spec:
      restartPolicy: Never
      {{- include "kube-vrrp.operatorPod" . | nindent 6 }}
      containers:
        - name: removal
          {{- include "kube-vrrp.operatorContainer" . | nindent 10 }}
          args: [remove-speakers]
