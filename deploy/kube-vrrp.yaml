# Written by scripts/generate. Do not edit.
apiVersion: v1
kind: Namespace
metadata:
  name: kube-vrrp
  labels:
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: kube-vrrp-operator
  namespace: kube-vrrp
  labels:
    app.kubernetes.io/name: kube-vrrp
    app.kubernetes.io/component: operator

---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: kube-vrrp-speaker
  namespace: kube-vrrp
  labels:
    app.kubernetes.io/name: kube-vrrp
    app.kubernetes.io/component: speaker

---
# The operator runs the DaemonSet that is described here. Deleting this ConfigMap deletes it.
apiVersion: v1
kind: ConfigMap
metadata:
  name: kube-vrrp-speaker
  namespace: kube-vrrp
  labels:
    app.kubernetes.io/name: kube-vrrp
    app.kubernetes.io/component: speaker
data:
  daemonset.json: |
    {
      "apiVersion": "apps/v1",
      "kind": "DaemonSet",
      "metadata": {
        "labels": {
          "app.kubernetes.io/component": "speaker",
          "app.kubernetes.io/name": "kube-vrrp"
        },
        "name": "kube-vrrp-speaker"
      },
      "spec": {
        "minReadySeconds": 3,
        "selector": {
          "matchLabels": {
            "app.kubernetes.io/component": "speaker",
            "app.kubernetes.io/name": "kube-vrrp"
          }
        },
        "template": {
          "metadata": {
            "labels": {
              "app.kubernetes.io/component": "speaker",
              "app.kubernetes.io/name": "kube-vrrp"
            }
          },
          "spec": {
            "containers": [
              {
                "args": [
                  "speaker",
                  "--node=$(NODE_NAME)",
                  "--state-dir=/run/kube-vrrp/daemonset",
                  "--address-lifetime=3",
                  "--hold-off=2",
                  "--health-port=9112"
                ],
                "env": [
                  {
                    "name": "NODE_NAME",
                    "valueFrom": {
                      "fieldRef": {
                        "fieldPath": "spec.nodeName"
                      }
                    }
                  }
                ],
                "image": "kube-vrrp:0.1.0",
                "imagePullPolicy": "IfNotPresent",
                "livenessProbe": {
                  "failureThreshold": 6,
                  "httpGet": {
                    "host": "127.0.0.1",
                    "path": "/healthz",
                    "port": 9112
                  },
                  "timeoutSeconds": 5
                },
                "name": "speaker",
                "readinessProbe": {
                  "httpGet": {
                    "host": "127.0.0.1",
                    "path": "/readyz",
                    "port": 9112
                  },
                  "periodSeconds": 2,
                  "timeoutSeconds": 2
                },
                "resources": {
                  "limits": {
                    "memory": "256Mi"
                  },
                  "requests": {
                    "cpu": "50m",
                    "memory": "128Mi"
                  }
                },
                "securityContext": {
                  "allowPrivilegeEscalation": false,
                  "capabilities": {
                    "add": [
                      "NET_ADMIN",
                      "NET_RAW",
                      "SYS_NICE"
                    ],
                    "drop": [
                      "ALL"
                    ]
                  },
                  "readOnlyRootFilesystem": true,
                  "runAsGroup": 0,
                  "runAsUser": 0,
                  "seccompProfile": {
                    "type": "RuntimeDefault"
                  }
                },
                "terminationMessagePolicy": "FallbackToLogsOnError",
                "volumeMounts": [
                  {
                    "mountPath": "/run/kube-vrrp/daemonset",
                    "name": "state"
                  }
                ]
              }
            ],
            "hostNetwork": true,
            "imagePullSecrets": [],
            "nodeSelector": {
              "kube-vrrp.io/speaker": "true"
            },
            "priorityClassName": "system-node-critical",
            "serviceAccountName": "kube-vrrp-speaker",
            "tolerations": [
              {
                "operator": "Exists"
              }
            ],
            "volumes": [
              {
                "hostPath": {
                  "path": "/run/kube-vrrp/daemonset",
                  "type": "DirectoryOrCreate"
                },
                "name": "state"
              }
            ]
          }
        }
      }
    }

---
# Written by scripts/generate. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: virtualrouters.kube-vrrp.io
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: kube-vrrp.io
  scope: Cluster
  names:
    kind: VirtualRouter
    plural: virtualrouters
    singular: virtualrouter
    shortNames:
    - vr
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Addresses
      type: string
      jsonPath: .spec.addresses
    - name: Active
      type: string
      jsonPath: .status.activeNode
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Redundant
      type: string
      jsonPath: .status.conditions[?(@.type=="Redundant")].status
    - name: Spec
      type: string
      jsonPath: .status.conditions[?(@.type=="Accepted")].reason
    - name: VRID
      type: integer
      jsonPath: .status.vrid
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: Virtual IP addresses that one node holds at a time, elected with
          VRRP.
        required:
        - spec
        properties:
          spec:
            description: The addresses, and the nodes that elect their holder.
            properties:
              addresses:
                description: The virtual IPv4 addresses, which move together. Without
                  a prefix length each is a /32.
                items:
                  maxLength: 49
                  type: string
                  x-kubernetes-validations:
                  - message: must be a unicast IPv4 address
                    rule: isIP(self.split('/')[0]) && ip(self.split('/')[0]).family()
                      == 4 && (ip(self.split('/')[0]).isGlobalUnicast() || ip(self.split('/')[0]).isLinkLocalUnicast())
                  - message: must be one host's address with a prefix length from
                      1 to 32
                    rule: '!self.contains(''/'') || isCIDR(self) && cidr(self).prefixLength()
                      > 0 && (cidr(self).prefixLength() > 30 || self != string(cidr(self).masked()))'
                maxItems: 64
                minItems: 1
                type: array
                x-kubernetes-list-type: set
              vrid:
                maximum: 255
                minimum: 1
                type: integer
                description: Tells this router from others on the same nodes. In a
                  cluster the operator picks a free one and keeps it; a speaker's
                  file must give it.
              version:
                default: 3
                description: The VRRP version.
                type: integer
                enum:
                - 3
              transport:
                default: Unicast
                description: Adverts go to each member's address, as IP protocol 112.
                type: string
                enum:
                - Unicast
              interface:
                maxLength: 15
                pattern: ^[!-.0-9;-~]+$
                type: string
                description: Where the addresses go. By default each goes on the interface
                  that faces its subnet, or else on the one with the member's address.
              advertInterval:
                maxLength: 20
                pattern: ^(?:([0-9]+(?:\.[0-9]+)?)(ms|s|m|h))+$
                type: string
                x-kubernetes-validations:
                - message: must be from 10ms to 40.95s, in steps of 10ms
                  rule: '!self.matches(r''^(?:([0-9]+(?:\.[0-9]+)?)(ms|s|m|h))+$'')
                    || duration(self) >= duration(''10ms'') && duration(self) <= duration(''40.95s'')
                    && duration(self).getMilliseconds() % 10 == 0'
                description: How often the Active advertises; 100ms by default. A
                  failover takes up to four of these.
              preempt:
                default: true
                description: Whether a member takes the addresses from an Active of
                  lower priority.
                type: boolean
              preemptDelay:
                default: 0s
                description: How long it waits before it does so. The failover from
                  a dead Active is never delayed.
                maxLength: 20
                pattern: ^(?:([0-9]+(?:\.[0-9]+)?)(ms|s|m|h))+$
                type: string
                x-kubernetes-validations:
                - message: must be from 0s to 1h, in steps of 1ms
                  rule: '!self.matches(r''^(?:([0-9]+(?:\.[0-9]+)?)(ms|s|m|h))+$'')
                    || duration(self) >= duration(''0s'') && duration(self) <= duration(''1h'')
                    && duration(self).getMilliseconds() % 1 == 0'
              nodeSelector:
                properties:
                  matchLabels:
                    additionalProperties:
                      type: string
                    type: object
                    description: Labels that must all be there, with these values.
                  matchExpressions:
                    items:
                      properties:
                        key:
                          description: The label's name.
                          type: string
                        operator:
                          description: How the label is tested.
                          enum:
                          - In
                          - NotIn
                          - Exists
                          - DoesNotExist
                          type: string
                        values:
                          items:
                            type: string
                          type: array
                          description: For In and NotIn.
                      required:
                      - key
                      - operator
                      type: object
                      x-kubernetes-validations:
                      - message: In and NotIn need values; Exists and DoesNotExist
                          take none
                        rule: (self.operator in ['In', 'NotIn']) == (has(self.values)
                          && size(self.values) > 0)
                    maxItems: 64
                    type: array
                    description: Requirements that must all hold.
                type: object
                description: The nodes from which the operator picks members; all
                  Linux nodes by default.
              replicas:
                maximum: 16
                minimum: 1
                type: integer
                description: The most members that the operator picks; 3 by default.
              members:
                items:
                  properties:
                    node:
                      description: The node's name.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      type: string
                    address:
                      maxLength: 45
                      type: string
                      x-kubernetes-validations:
                      - message: must be a unicast IPv4 address
                        rule: isIP(self) && ip(self).family() == 4 && (ip(self).isGlobalUnicast()
                          || ip(self).isLinkLocalUnicast())
                      description: The node's own address, from which it sends adverts.
                        In a cluster the default is the node's InternalIP; a speaker's
                        file must give it.
                    priority:
                      maximum: 254
                      minimum: 1
                      type: integer
                      description: The highest holds the addresses. By default priorities
                        fall in the order of the list.
                    interface:
                      maxLength: 15
                      pattern: ^[!-.0-9;-~]+$
                      type: string
                      description: Overrides the router's interface on this node.
                  required:
                  - node
                  type: object
                maxItems: 16
                minItems: 1
                type: array
                description: The members, instead of nodeSelector and replicas. A
                  speaker's file must give them.
              authentication:
                properties:
                  type:
                    default: HMAC
                    description: Every advert carries an HMAC-SHA256 trailer.
                    type: string
                    enum:
                    - HMAC
                  secretName:
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                    description: The Secret, in the operator's namespace, with `key-<id>`
                      and `active-key`. In a cluster the default is a generated one;
                      a speaker's file must give it.
                  mode:
                    default: Enforce
                    description: An advert without a valid trailer is dropped.
                    type: string
                    enum:
                    - Enforce
                  replay:
                    default: Time
                    description: Replays are told by their time, so the members' clocks
                      must agree within the window.
                    type: string
                    enum:
                    - Time
                  window:
                    maxLength: 20
                    pattern: ^(?:([0-9]+(?:\.[0-9]+)?)(ms|s|m|h))+$
                    type: string
                    x-kubernetes-validations:
                    - message: must be from 1s to 300s, in steps of 1s
                      rule: '!self.matches(r''^(?:([0-9]+(?:\.[0-9]+)?)(ms|s|m|h))+$'')
                        || duration(self) >= duration(''1s'') && duration(self) <=
                        duration(''300s'') && duration(self).getMilliseconds() % 1000
                        == 0'
                    description: How far an advert's time may be from the receiver's.
                      The default is 5s, or three advert intervals if that is longer.
                  input:
                    default: Current
                    description: The HMAC reads the VRRP checksum as zero, as keepalived
                      2.4.2 and later do.
                    type: string
                    enum:
                    - Current
                type: object
                default: {}
                description: How adverts are signed. It cannot be turned off.
              checksum:
                default: Auto
                description: The form of the VRRP checksum. Auto accepts both, and
                  sends RFC 9568's until a member is heard to use the pseudo-header.
                enum:
                - Auto
                - RFC9568
                - PseudoHeader
                type: string
            required:
            - addresses
            type: object
            x-kubernetes-validations:
            - message: members cannot be combined with nodeSelector or replicas
              rule: '!has(self.members) || !has(self.nodeSelector) && !has(self.replicas)'
            - message: members must name each node once
              rule: '!has(self.members) || self.members.all(m, self.members.exists_one(n,
                n.node == m.node))'
            - message: members must have different addresses
              rule: '!has(self.members) || self.members.all(m, !has(m.address) ||
                self.members.exists_one(n, has(n.address) && n.address == m.address))'
            - message: a member's address cannot be one of the virtual addresses
              rule: '!has(self.members) || self.members.all(m, !has(m.address) ||
                !(m.address in self.addresses))'
          status:
            description: What the operator sees.
            properties:
              observedGeneration:
                type: integer
                description: The generation of the spec that this status is about.
              activeNode:
                type: string
                description: The node that holds the addresses.
              vrid:
                type: integer
                description: The VRID in use.
              secretName:
                type: string
                description: The Secret in use.
              members:
                items:
                  properties:
                    node:
                      description: The node's name.
                      type: string
                    address:
                      description: The address from which it sends adverts.
                      type: string
                    priority:
                      description: Its priority in the election.
                      type: integer
                    state:
                      description: Active, Backup, Leaving, Fault or Stopped; Pending
                        before its speaker's first word, and Unknown when its speaker
                        does not answer.
                      type: string
                    reason:
                      type: string
                      description: Why it is in that state, in one word.
                    message:
                      type: string
                      description: What is wrong, if anything.
                    interface:
                      type: string
                      description: Where it puts the addresses.
                  required:
                  - node
                  - address
                  - priority
                  - state
                  type: object
                type: array
                description: The members in use, highest priority first.
              conditions:
                items:
                  properties:
                    type:
                      description: 'Accepted: the spec is in force. Ready: exactly
                        one node serves the addresses. Redundant: a Backup stands
                        by.'
                      type: string
                    status:
                      description: Whether the condition holds.
                      enum:
                      - 'True'
                      - 'False'
                      - Unknown
                      type: string
                    reason:
                      description: The cause, in one word.
                      type: string
                    message:
                      description: The cause, for people.
                      type: string
                    lastTransitionTime:
                      description: When `status` last changed.
                      format: date-time
                      type: string
                    observedGeneration:
                      description: The generation of the spec that was judged.
                      type: integer
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - lastTransitionTime
                  - observedGeneration
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
                description: Accepted, Ready and Redundant.
            type: object

---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: speakers.kube-vrrp.io
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: kube-vrrp.io
  scope: Namespaced
  names:
    kind: Speaker
    plural: speakers
    singular: speaker
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Generation
      type: integer
      jsonPath: .metadata.generation
    - name: Observed
      type: integer
      jsonPath: .status.observedGeneration
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: 'What one node runs. It is internal to kube-vrrp: read it, but
          do not write it.'
        required:
        - spec
        properties:
          spec:
            description: Written by the operator.
            properties:
              routers:
                description: The routers of which this node is a member.
                items:
                  properties:
                    name:
                      description: The VirtualRouter's name.
                      type: string
                    uid:
                      description: The VirtualRouter's UID.
                      type: string
                    spec:
                      description: The VirtualRouter's spec with its members, VRID
                        and Secret filled in.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    secretVersion:
                      description: The Secret's resourceVersion. The speaker reads
                        the Secret again when it changes.
                      type: string
                  required:
                  - name
                  - uid
                  - spec
                  - secretVersion
                  type: object
                type: array
              rollCall:
                type: string
                description: Changes when the operator has cause to doubt the status,
                  so that a live speaker answers.
            type: object
          status:
            description: Written by the node's speaker.
            properties:
              observedGeneration:
                type: integer
                description: The generation of the spec that the engine runs.
              routers:
                description: The state of each router on this node.
                items:
                  properties:
                    name:
                      description: The VirtualRouter's name.
                      type: string
                    state:
                      description: Active, Backup, Leaving, Fault or Stopped.
                      type: string
                    reason:
                      description: Why, in one word.
                      type: string
                    message:
                      type: string
                      description: What is wrong, if anything.
                    since:
                      format: date-time
                      type: string
                      description: When the state last changed, by the node's clock.
                    interface:
                      type: string
                      description: Where the addresses go.
                    hears:
                      type: string
                      description: The address of the Active, as this Backup hears
                        it.
                  required:
                  - name
                  - state
                  - reason
                  type: object
                type: array
            type: object

---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kube-vrrp-operator
  labels:
    app.kubernetes.io/name: kube-vrrp
    app.kubernetes.io/component: operator
rules:
  - {apiGroups: [kube-vrrp.io], resources: [virtualrouters], verbs: [list, watch]}
  - {apiGroups: [kube-vrrp.io], resources: [virtualrouters/status], verbs: [patch]}
  - {apiGroups: [""], resources: [nodes], verbs: [list, watch, patch]}
  - {apiGroups: [""], resources: [events], verbs: [create]}

---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: kube-vrrp-operator
  labels:
    app.kubernetes.io/name: kube-vrrp
    app.kubernetes.io/component: operator
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: kube-vrrp-operator}
subjects:
  - {kind: ServiceAccount, name: kube-vrrp-operator, namespace: kube-vrrp}

---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: kube-vrrp-speaker
  namespace: kube-vrrp
  labels:
    app.kubernetes.io/name: kube-vrrp
    app.kubernetes.io/component: speaker
rules:
  - {apiGroups: [kube-vrrp.io], resources: [speakers], verbs: [list, watch]}
  - {apiGroups: [kube-vrrp.io], resources: [speakers/status], verbs: [patch]}
  - {apiGroups: [""], resources: [secrets], verbs: [get]}

---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: kube-vrrp-operator
  namespace: kube-vrrp
  labels:
    app.kubernetes.io/name: kube-vrrp
    app.kubernetes.io/component: operator
rules:
  - {apiGroups: [kube-vrrp.io], resources: [speakers], verbs: [list, watch, create, patch, delete]}
  - {apiGroups: [""], resources: [secrets], verbs: [list, watch, create, delete]}
  - {apiGroups: [""], resources: [configmaps, pods], verbs: [list, watch]}
  - {apiGroups: [apps], resources: [daemonsets], resourceNames: [kube-vrrp-speaker], verbs: [list, watch, create, patch]}
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [list, watch, create, patch]}

---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: kube-vrrp-operator
  namespace: kube-vrrp
  labels:
    app.kubernetes.io/name: kube-vrrp
    app.kubernetes.io/component: operator
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: kube-vrrp-operator}
subjects:
  - {kind: ServiceAccount, name: kube-vrrp-operator, namespace: kube-vrrp}

---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: kube-vrrp-speaker
  namespace: kube-vrrp
  labels:
    app.kubernetes.io/name: kube-vrrp
    app.kubernetes.io/component: speaker
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: kube-vrrp-speaker}
subjects:
  - {kind: ServiceAccount, name: kube-vrrp-speaker, namespace: kube-vrrp}

---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: kube-vrrp-operator
  namespace: kube-vrrp
  labels:
    app.kubernetes.io/name: kube-vrrp
    app.kubernetes.io/component: operator
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: kube-vrrp
      app.kubernetes.io/component: operator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: kube-vrrp
        app.kubernetes.io/component: operator
    spec:
      nodeSelector: {"kubernetes.io/os":"linux"}
      tolerations: []
      priorityClassName: ""
      imagePullSecrets: []
      serviceAccountName: kube-vrrp-operator
      # On different nodes wherever there are two, so that one outlives any node.
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          nodeTaintsPolicy: Honor
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: kube-vrrp
              app.kubernetes.io/component: operator
      containers:
        - name: operator
          image: "kube-vrrp:0.1.0"
          imagePullPolicy: IfNotPresent
          args:
            - operator
            - --lease-seconds=2
            - --health-port=8080
            - --health-address=$(POD_IP)
          env:
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile: {type: RuntimeDefault}
            capabilities:
              drop: [ALL]
          readinessProbe:
            httpGet: {port: 8080, path: /healthz}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {port: 8080, path: /healthz}
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {"limits":{"memory":"512Mi"},"requests":{"cpu":"10m","memory":"96Mi"}}
          terminationMessagePolicy: FallbackToLogsOnError
