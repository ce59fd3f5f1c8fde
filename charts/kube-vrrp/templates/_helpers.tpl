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

{{- define "kube-vrrp.unprivileged" -}}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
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
