image:
  # No image is published: build the Dockerfile, and push it where your nodes can pull it.
  repository: kube-vrrp
  # Empty means the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Also serve LoadBalancer Services that name no loadBalancerClass.
defaultLoadBalancer: false
# Also serve the Services of these classes, such as the one that MetalLB or kube-vip had.
loadBalancerClasses: []

# text or json
logFormat: text

monitoring:
  # These two need the Prometheus Operator. The first also opens the speakers' port 9115.
  podMonitor: false
  alerts: false
  # A ConfigMap for Grafana's sidecar.
  dashboard: false
  # For the three, so that your Prometheus selects them.
  labels: {}

operator:
  # With one replica the status freezes when that replica's node dies. The VIPs fail over regardless.
  replicas: 2
  # How soon another replica replaces a dead leader. The leader renews four times as often.
  leaseSeconds: 2
  # Seconds for which a member must be dead before another node takes its place.
  replaceAfter: 300
  resources:
    requests: {cpu: 10m, memory: 96Mi}
    limits: {memory: 512Mi}
  nodeSelector: {}
  tolerations: []
  priorityClassName: ""

speaker:
  # Seconds until a killed or frozen speaker's VIPs expire; 0 for never.
  addressLifetime: 3
  # Seconds to listen, after start or link-up, before claiming a VIP that nobody seems to hold.
  holdOff: 2
  # An upgrade or a rollback fails when no node has got its new speaker for this many seconds.
  upgradePatience: 120
  # For the kubelet's probes, on each node's loopback.
  healthPort: 9112
  # For Prometheus, on each node's address; 0 for none, or 9115 with monitoring.podMonitor.
  metricsPort: 0
  # No CPU limit: a throttled speaker misses adverts and loses its VIPs.
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {memory: 256Mi}
  tolerations:
    - operator: Exists
  priorityClassName: system-node-critical
  # Under SELinux, container_t cannot write the state folder on the host. Empty for the runtime's choice.
  seLinuxType: spc_t
  # For IRSA: {eks.amazonaws.com/role-arn: ...}. EKS Pod Identity needs nothing here.
  serviceAccountAnnotations: {}
  # For Azure's workload identity: {azure.workload.identity/use: "true"}.
  podLabels: {}
  # As in a pod: a projected token for Google's workload identity federation, say.
  extraVolumes: []
  extraVolumeMounts: []
  # More variables, as in a pod: a proxy, say, or AWS_ENDPOINT_URL_EC2.
  env: []
  # The volume with the only programs that checks, hooks and clouds may run, such as
  # {configMap: {name: movers, defaultMode: 0755}}.
  programs: {}
