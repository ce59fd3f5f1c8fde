{{- if include "kube-vrrp.isOpenShift" . }}
{{- $pod := (include "kube-vrrp.speaker" . | fromYaml).spec.template.spec }}
{{- $context := (first $pod.containers).securityContext }}
{{- /* The service account's token is a projected volume. */}}
{{- $volumes := list "projected" }}
{{- range $pod.volumes }}
{{- $volumes = concat $volumes (keys (omit . "name") | default (list "emptyDir")) }}
{{- end }}
# This allows what the speaker's pod asks for. The operator and the Jobs run under restricted-v2.
apiVersion: security.openshift.io/v1
kind: SecurityContextConstraints
metadata:
  name: kube-vrrp-speaker
  labels: {{- include "kube-vrrp.labels" "speaker" | nindent 4 }}
priority: 0
allowHostNetwork: true
allowHostPorts: {{ not (empty (include "kube-vrrp.metricsPort" .)) }}
allowHostDirVolumePlugin: true
allowHostIPC: false
allowHostPID: false
allowPrivilegedContainer: false
allowPrivilegeEscalation: false
readOnlyRootFilesystem: true
allowedCapabilities: {{ toJson $context.capabilities.add }}
defaultAddCapabilities: []
requiredDropCapabilities: [ALL]
seccompProfiles: [runtime/default]
volumes: {{ $volumes | uniq | sortAlpha | toJson }}
# The speaker is root, and the container that names its metrics port is not.
runAsUser: {type: RunAsAny}
seLinuxContext:
  type: MustRunAs
  {{- with $context.seLinuxOptions }}
  seLinuxOptions: {{ toJson . }}
  {{- end }}
fsGroup: {type: RunAsAny}
supplementalGroups: {type: RunAsAny}
{{- end }}
