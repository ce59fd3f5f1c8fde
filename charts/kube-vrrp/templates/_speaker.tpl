{{- define "kube-vrrp.speaker" -}}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: kube-vrrp-speaker
  labels: {{- include "kube-vrrp.labels" "speaker" | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "kube-vrrp.labels" "speaker" | nindent 6 }}
  # One at a time. A speaker is ready once it could take over, and then gets a moment to do so.
  # The operator turns this into a surge while every speaker has --take-over.
  updateStrategy: {type: RollingUpdate, rollingUpdate: {maxUnavailable: 1, maxSurge: 0}}
  minReadySeconds: 1
  template:
    metadata:
      labels: {{- include "kube-vrrp.labels" "speaker" | nindent 8 }}
        {{- range $name, $value := .Values.speaker.podLabels }}
        {{- if not (hasKey (include "kube-vrrp.labels" "speaker" | fromYaml) $name) }}
        {{ toJson $name }}: {{ toJson $value }}
        {{- end }}
        {{- end }}
      {{- with .Values.speaker.serviceAccountAnnotations }}
      # A pod gets its role only when it is made.
      annotations:
        kube-vrrp.io/identity: {{ toJson . | sha256sum | quote }}
      {{- end }}
    spec:
      nodeSelector:
        kube-vrrp.io/speaker: "true"
      tolerations: {{ toJson .Values.speaker.tolerations }}
      priorityClassName: {{ quote .Values.speaker.priorityClassName }}
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      serviceAccountName: kube-vrrp-speaker
      hostNetwork: true
      {{- with include "kube-vrrp.metricsPort" . }}
      # On the speaker's container the port would keep the next pod off the node. The scheduler
      # overlooks it here, and Prometheus does not.
      initContainers:
        - name: metrics
          {{- include "kube-vrrp.image" $ | nindent 10 }}
          command: ["true"]
          ports:
            - {name: metrics, containerPort: {{ . }}}
          {{- include "kube-vrrp.unprivileged" $ | nindent 10 }}
          resources: {{ toJson $.Values.speaker.resources }}
      {{- end }}
      containers:
        - name: speaker
          {{- include "kube-vrrp.image" . | nindent 10 }}
          args:
            - speaker
            - --node=$(NODE_NAME)
            - --state-dir=/run/kube-vrrp/daemonset
            - --take-over
            # /dev is writable and, unlike a volume, is empty again when the container restarts.
            - --ready-file=/dev/kube-vrrp-ready
            # Within the pod's 30 seconds.
            - --stop-grace=20
            - --address-lifetime={{ .Values.speaker.addressLifetime }}
            - --hold-off={{ .Values.speaker.holdOff }}
            - --health-port={{ .Values.speaker.healthPort }}
            - --log-format={{ .Values.logFormat }}
            {{- with include "kube-vrrp.metricsPort" . }}
            - --metrics-port={{ . }}
            - --metrics-address=$(NODE_IP)
            {{- end }}
            {{- if .Values.speaker.programs }}
            - --program-dir=/etc/kube-vrrp/programs
            {{- end }}
          env:
            - name: NODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
            - name: NODE_IP
              valueFrom: {fieldRef: {fieldPath: status.hostIP}}
            {{- range .Values.speaker.env }}
            - {{ toJson . }}
            {{- end }}
          securityContext:
            # Kubernetes gives added capabilities to root alone.
            runAsUser: 0
            runAsGroup: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile: {type: RuntimeDefault}
            {{- with .Values.speaker.seLinuxType }}
            seLinuxOptions: {type: {{ quote . }}, level: s0}
            {{- end }}
            capabilities:
              drop: [ALL]
              add: [NET_ADMIN, NET_RAW, SYS_NICE]
          # Until this speaker has taken over, the pod before it answers the other two probes.
          startupProbe:
            exec: {command: [test, -e, /dev/kube-vrrp-ready]}
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 120
          readinessProbe:
            httpGet: {host: 127.0.0.1, port: {{ .Values.speaker.healthPort }}, path: /readyz}
            periodSeconds: 1
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {host: 127.0.0.1, port: {{ .Values.speaker.healthPort }}, path: /healthz}
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{ toJson .Values.speaker.resources }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: state, mountPath: /run/kube-vrrp/daemonset}
            {{- if .Values.speaker.programs }}
            - {name: programs, mountPath: /etc/kube-vrrp/programs, readOnly: true}
            {{- end }}
            {{- range .Values.speaker.extraVolumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        {{- range .Values.speaker.extraVolumes }}
        - {{ toJson . }}
        {{- end }}
        {{- with .Values.speaker.programs }}
        - {{ toJson (merge (dict "name" "programs") .) }}
        {{- end }}
        # The host's /run is a tmpfs: the plan and its keys outlive the container, and reach no disk.
        - name: state
          hostPath: {path: /run/kube-vrrp/daemonset, type: DirectoryOrCreate}
{{- end }}
