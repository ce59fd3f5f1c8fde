# A LAN's default gateway for both families. The nodes must forward.
apiVersion: kube-vrrp.io/v1alpha1
kind: VirtualRouter
metadata:
  name: first-hop
spec:
  addresses: [192.0.2.254, "2001:db8::fe/64"]
  transport: Multicast
  virtualMAC: true
  acceptMode: false
  routerAdvertisements:
    prefixes:
      - prefix: "2001:db8::/64"
