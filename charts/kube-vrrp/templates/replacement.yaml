{{- /* As with the removal, tools that only render the chart never see this. */}}
{{- if lookup "v1" "Namespace" "" "kube-system" }}
{{- $labels := include "kube-vrrp.labels" "replacement" }}
# Helm knows nothing of the speakers' DaemonSet, so this waits for it in Helm's place.
apiVersion: batch/v1
kind: Job
metadata:
  name: kube-vrrp-replacement
  namespace: {{ .Release.Namespace }}
  labels: {{- $labels | nindent 4 }}
  annotations:
    helm.sh/hook: post-upgrade,post-rollback
    helm.sh/hook-output-log-policy: hook-failed
    # An uninstall would leave a failed one behind.
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded,hook-failed
spec:
  # A pod that is evicted is tried again, and a verdict is not.
  backoffLimit: 2
  podFailurePolicy:
    rules:
      - {action: FailJob, onExitCodes: {operator: In, values: [1]}}
  template:
    metadata:
      labels: {{- $labels | nindent 8 }}
    spec:
      restartPolicy: Never
      serviceAccountName: kube-vrrp-replacement
      # It has nothing to finish, and as process 1 it would ignore SIGTERM.
      terminationGracePeriodSeconds: 1
      {{- include "kube-vrrp.operatorPod" . | nindent 6 }}
      containers:
        - name: replacement
          {{- include "kube-vrrp.operatorContainer" . | nindent 10 }}
          args:
            - wait-for-speakers
            {{- /* `--reuse-values` brings no default for a value that is new. */}}
            {{- with .Values.speaker.upgradePatience }}
            - --patience={{ . }}
            {{- end }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: kube-vrrp-replacement
  namespace: {{ .Release.Namespace }}
  labels: {{- $labels | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: kube-vrrp-replacement
  namespace: {{ .Release.Namespace }}
  labels: {{- $labels | nindent 4 }}
rules:
  - {apiGroups: [""], resources: [configmaps], resourceNames: [kube-vrrp-speaker], verbs: [get]}
  - {apiGroups: [apps], resources: [daemonsets], resourceNames: [kube-vrrp-speaker], verbs: [get]}
  - {apiGroups: [apps], resources: [controllerrevisions], verbs: [list]}
  - {apiGroups: [""], resources: [pods], verbs: [list]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: kube-vrrp-replacement
  namespace: {{ .Release.Namespace }}
  labels: {{- $labels | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: kube-vrrp-replacement}
subjects:
  - {kind: ServiceAccount, name: kube-vrrp-replacement, namespace: {{ .Release.Namespace }}}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kube-vrrp-replacement
  labels: {{- $labels | nindent 4 }}
rules:
  - {apiGroups: [""], resources: [nodes], verbs: [list]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: kube-vrrp-replacement
  labels: {{- $labels | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: kube-vrrp-replacement}
subjects:
  - {kind: ServiceAccount, name: kube-vrrp-replacement, namespace: {{ .Release.Namespace }}}
{{- end }}
