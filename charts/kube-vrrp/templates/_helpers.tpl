{{/* Names are fixed, because a cluster has room for one installation: its routers are cluster-wide. */}}

{{- define "kube-vrrp.labels" -}}
app.kubernetes.io/name: kube-vrrp
app.kubernetes.io/component: {{ . }}
{{- end }}

{{- define "kube-vrrp.image" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion | toString) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}
