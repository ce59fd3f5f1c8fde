{{/* Names are fixed, because a cluster has room for one installation: its routers are cluster-wide. */}}

{{- define "kube-vrrp.labels" -}}
app.kubernetes.io/name: kube-vrrp
app.kubernetes.io/component: {{ . }}
{{- end }}

{{- define "kube-vrrp.image" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion | toString) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}

{{- define "kube-vrrp.operatorPod" -}}
nodeSelector: {{ toJson (merge (dict) .Values.operator.nodeSelector (dict "kubernetes.io/os" "linux")) }}
tolerations: {{ toJson .Values.operator.tolerations }}
priorityClassName: {{ quote .Values.operator.priorityClassName }}
imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
{{- end }}

{{/* The image names the user. OpenShift would refuse one that is named here, and picks its own. */}}
{{- define "kube-vrrp.unprivileged" -}}
securityContext:
  runAsNonRoot: true
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  seccompProfile: {type: RuntimeDefault}
  capabilities:
    drop: [ALL]
{{- end }}

{{- define "kube-vrrp.operatorContainer" -}}
{{ include "kube-vrrp.image" . }}
{{ include "kube-vrrp.unprivileged" . }}
resources: {{ toJson .Values.operator.resources }}
terminationMessagePolicy: FallbackToLogsOnError
{{- end }}

{{/* A speaker's. Empty for none. */}}
{{- define "kube-vrrp.metricsPort" -}}
{{- with .Values.speaker.metricsPort | default (ternary 9115 0 .Values.monitoring.podMonitor) }}{{ . }}{{ end }}
{{- end }}

{{/* Empty if not. `helm template` is told by --api-versions. */}}
{{- define "kube-vrrp.isOpenShift" -}}
{{- if .Capabilities.APIVersions.Has "security.openshift.io/v1" }}true{{ end }}
{{- end }}
