// Package transport carries messages between validators. [TCP] does so over a real network, and
// [Memory] inside a test. Each gives out endpoints, which implement the Transport interface of
// package consensus.
//
// Peers are named by their public keys, and the key that Receive reports is that of the true
// sender. A message may be lost, repeated or overtaken, because a Core asks again for what it
// needs. In return, Send never blocks, every queue is bounded in bytes, and a slow, dead or hostile
// peer holds up no other.
//
// # Using TCP
//
// Call [NewTCP] once, with the validator's key and its listener. Then call [TCP.Open] for each
// epoch, with that epoch's peers, and give the [Endpoint] to the epoch's Core. Close the Endpoint
// after the Core has stopped, and close the TCP at the very end.
//
// Connections are made and repaired in the background, so validators may start in any order. Two
// validators work together if either can dial the other. [Endpoint.Peers] says who cannot be
// reached, in which direction, and why.
//
// In this directory, README.md lists the limits and FORMAT.md specifies the wire protocol. Package
// transporttest checks a transport of your own.
package transport
