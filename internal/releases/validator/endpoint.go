package main

import (
	"sync/atomic"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// readRequestKind is the second byte of the message with which a validator that catches up asks for blocks.
const readRequestKind = 10

// A countingEndpoint shows whether its validator has had to catch up. A status shows that only while it lasts.
type countingEndpoint struct {
	*transport.Endpoint
	readRequests atomic.Int64
}

func (e *countingEndpoint) Send(to crypto.PublicKey, msg []byte) bool {
	if len(msg) > 1 && msg[1] == readRequestKind {
		e.readRequests.Add(1)
	}
	return e.Endpoint.Send(to, msg)
}
