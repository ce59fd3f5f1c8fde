# Two addresses that move together between two labelled nodes, and stay where they are when a
# node comes back.
apiVersion: kube-vrrp.io/v1alpha1
kind: VirtualRouter
metadata:
  name: edge
spec:
  addresses: [192.0.2.101, 192.0.2.102]
  nodeSelector:
    matchLabels:
      edge: "true"
  replicas: 2
  preempt: false
