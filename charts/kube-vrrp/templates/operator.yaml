apiVersion: apps/v1
kind: Deployment
metadata:
  name: kube-vrrp-operator
  namespace: {{ .Release.Namespace }}
  labels: {{- include "kube-vrrp.labels" "operator" | nindent 4 }}
spec:
  replicas: {{ .Values.operator.replicas }}
  selector:
    matchLabels: {{- include "kube-vrrp.labels" "operator" | nindent 6 }}
  template:
    metadata:
      labels: {{- include "kube-vrrp.labels" "operator" | nindent 8 }}
    spec:
      serviceAccountName: kube-vrrp-operator
      {{- include "kube-vrrp.operatorPod" . | nindent 6 }}
      # On different nodes wherever there are two, so that one outlives any node.
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          nodeTaintsPolicy: Honor
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels: {{- include "kube-vrrp.labels" "operator" | nindent 14 }}
      containers:
        - name: operator
          {{- include "kube-vrrp.operatorContainer" . | nindent 10 }}
          args:
            - operator
            - --lease-seconds={{ .Values.operator.leaseSeconds }}
            - --replace-after={{ .Values.operator.replaceAfter }}
            {{- if .Values.defaultLoadBalancer }}
            - --default-load-balancer
            {{- end }}
            {{- range .Values.loadBalancerClasses }}
            - --load-balancer-class={{ . }}
            {{- end }}
            - --log-format={{ .Values.logFormat }}
            - --metrics-port=9115
            - --metrics-address=$(POD_IP)
            - --health-port=8080
            - --health-address=$(POD_IP)
          ports:
            - {name: metrics, containerPort: 9115}
          env:
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
          readinessProbe:
            httpGet: {port: 9115, path: /readyz}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {port: 8080, path: /healthz}
            timeoutSeconds: 5
            failureThreshold: 6
