# Two nodes as a NAT gateway whose connections outlive a failover. nat-gateway.nft has their rules.
apiVersion: kube-vrrp.io/v1alpha1
kind: VirtualRouter
metadata: {name: gateway-inside}
spec:
  addresses: [192.0.2.100]
  nodeSelector: {matchLabels: {gateway: "true"}}
  group: gateway
  conntrackSync: {}
---
apiVersion: kube-vrrp.io/v1alpha1
kind: VirtualRouter
metadata: {name: gateway-outside}
spec:
  addresses: [198.51.100.100]
  nodeSelector: {matchLabels: {gateway: "true"}}
  group: gateway
