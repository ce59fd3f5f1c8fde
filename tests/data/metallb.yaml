apiVersion: metallb.io/v1beta1
kind: IPAddressPool
metadata: {name: lan, namespace: metallb-system}
spec:
  addresses: [192.0.2.128/28, 192.0.2.200-192.0.2.210]
  autoAssign: false
  serviceAllocation:
    priority: 5
    namespaces: [shop]
---
apiVersion: metallb.io/v1beta1
kind: L2Advertisement
metadata: {name: all, namespace: metallb-system}
spec:
  interfaces: [eth1]
  nodeSelectors: [{matchLabels: {edge: "true"}}]
---
apiVersion: metallb.io/v1beta2
kind: BGPPeer
metadata: {name: tor, namespace: metallb-system}
