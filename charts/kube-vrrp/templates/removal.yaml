{{- /*
Tools that only render the chart would apply this Job like any other object. `lookup` finds nothing
for them, so they never see it. The Job checks for itself too, in case one is left over.
*/}}
{{- if lookup "v1" "Namespace" "" "kube-system" }}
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
  # Helm has given up by then, and a Job that could not start must not do so later.
  activeDeadlineSeconds: 300
  template:
    metadata:
      labels: {{- include "kube-vrrp.labels" "removal" | nindent 8 }}
    spec:
      restartPolicy: Never
      serviceAccountName: kube-vrrp-operator
      {{- include "kube-vrrp.operatorPod" . | nindent 6 }}
      containers:
        - name: removal
          {{- include "kube-vrrp.operatorContainer" . | nindent 10 }}
          args: [remove-speakers, "--if-uninstalling={{ .Release.Name }}"]
{{- end }}
