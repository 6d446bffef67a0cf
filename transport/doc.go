// Package transport carries messages between validators: [TCP] over a real
// network, [Memory] inside a test. The endpoints of both satisfy the Transport
// interface of package consensus.
//
// Peers are named by public key, and the key that Receive reports is that of
// the true sender. Delivery is best effort: a message may be lost, repeated or
// overtaken, and the protocol above retransmits what it needs. In return Send
// never blocks, every queue is bounded in bytes, and a slow, dead or hostile
// peer holds up no other.
//
// A validator calls [NewTCP] once, with its key and its listener, and
// [TCP.Open] for each epoch, with that epoch's peers. Connections are made and
// repaired in the background, so validators may start in any order. Two of
// them work together if either can dial the other. [Endpoint.Peers] tells who
// cannot be reached, in which direction, and why.
//
// docs/tcp.md specifies the wire protocol and lists the limits. Package
// transporttest checks a transport of your own.
package transport
