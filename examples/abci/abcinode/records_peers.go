package abcinode

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/channel"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
	"github.com/odontoceti-bft/odontoceti/internal/hidden"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// A validator need not have any sources, so it also asks the other validators for the records and blocks that a
// handshake needs. It does so on the chain's side channel, which is the connection between validators that lasts across
// epochs. It uses kinds of messages that package chain does not use, and that the second release ignores. After its
// kind, each message has the id of a request, as a u64.
const (
	// kindRecordRequest has a height.
	kindRecordRequest codec.Kind = 240 + iota
	// kindFeedRequest has a [chain.Query]: Trusted, From and Count, and flags for HeadersOnly and Receipts.
	kindFeedRequest
	// kindAnswer has the record, or the start of the feed. kindGone is an ErrTrimmed, and kindRefusal any other error.
	kindAnswer
	kindGone
	kindRefusal
)

const (
	// answerBytes is the most of a feed that one message carries, and answerRate the most bytes a second for all peers together.
	answerBytes = 4 << 20
	answerRate  = 16 << 20
	// answerRest is the least pause after an answer, and answerPatience the longest wait for one.
	answerRest     = time.Millisecond
	answerPatience = 5 * time.Second
)

// A peerRouter queues other validators' requests, and matches their answers to this node's own requests.
type peerRouter struct {
	// requests has at most one request of each peer. asking is the set of the peers that have one there.
	requests chan peerRequest

	mu     sync.Mutex
	end    *transport.Endpoint // nil while the side channel is closed
	asking map[crypto.PublicKey]bool
	calls  map[peerCall]chan []byte
}

type peerCall struct {
	peer crypto.PublicKey
	id   uint64
}

type peerRequest struct {
	peerCall
	message []byte
}

func newPeerRouter() *peerRouter {
	return &peerRouter{
		requests: make(chan peerRequest, chainValidators),
		asking:   make(map[crypto.PublicKey]bool),
		calls:    make(map[peerCall]chan []byte),
	}
}

// openChannel is the chain's Network.
func (n *Node) openChannel(number uint64, peers []transport.Peer) (consensus.Transport, error) {
	end, err := n.tcp.Open(number, peers)
	if err != nil || channel.Number(number) != channel.Side {
		return end, err
	}
	return n.peers.connect(end), nil
}

// A sideChannel is the side channel as package chain sees it, without the messages of the peerRouter.
type sideChannel struct {
	*transport.Endpoint
	router *peerRouter
}

func (b *peerRouter) connect(end *transport.Endpoint) sideChannel {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.end = end
	return sideChannel{end, b}
}

func (c sideChannel) Close() error {
	c.router.connect(nil)
	return c.Endpoint.Close()
}

func (c sideChannel) Receive(ctx context.Context) (from crypto.PublicKey, message []byte, err error) {
	for {
		from, message, err = c.Endpoint.Receive(ctx)
		if err != nil || !c.router.take(from, message) {
			return from, message, err
		}
	}
}

// take reports whether a message is meant for the router. It drops such a message if there is no room for it.
func (b *peerRouter) take(from crypto.PublicKey, message []byte) bool {
	const largestRequest = 64
	r, kind := codec.Open(message)
	if kind < kindRecordRequest || kind > kindRefusal {
		return false
	}
	call := peerCall{from, r.U64()}
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case kind >= kindAnswer:
		select {
		case b.calls[call] <- message:
		default:
		}
	case !b.asking[from] && len(message) <= largestRequest && len(b.requests) < cap(b.requests):
		b.asking[from] = true
		b.requests <- peerRequest{call, message}
	}
	return true
}

// send requires b.mu.
func (b *peerRouter) send(to crypto.PublicKey, message []byte) {
	if b.end != nil {
		b.end.Send(to, message)
	}
}

// answerPeers serves other validators' requests one at a time, and no faster than answerRate.
func (n *Node) answerPeers() {
	b := n.peers
	for {
		request, err := lifecycle.Receive(context.Background(), n.life, b.requests)
		if err != nil {
			return
		}
		content, err := n.answerPeer(request.message)
		kind := kindAnswer
		if errors.Is(err, consensus.ErrTrimmed) {
			kind = kindGone
		} else if err != nil {
			kind = kindRefusal
		}
		w := codec.Begin(kind, 8+len(content))
		w.U64(request.id)
		w.Raw(content)
		b.mu.Lock()
		delete(b.asking, request.peer)
		b.send(request.peer, w)
		b.mu.Unlock()
		_ = lifecycle.Pause(n.life.Context(), answerRest+time.Duration(len(content))*time.Second/answerRate)
	}
}

func (n *Node) answerPeer(request []byte) ([]byte, error) {
	r, kind := codec.Open(request)
	r.U64()
	if kind == kindRecordRequest {
		return n.serveRecord(chain.Height(r.U64()))
	}
	q := chain.Query{Trusted: chain.Height(r.U64()), From: chain.Height(r.U64()), Count: r.U64(), HeadersOnly: r.Flag(), Receipts: r.Flag()}
	_, last := hidden.Of(n.chain).Stored()
	switch {
	case r.Finish("request") != nil || !n.isReady() || q.From > last.Height:
		return nil, chain.ErrRefused
	case q.From == 0:
		q.Count = 1
	case !q.Receipts && (q.Count == 0 || q.Count > uint64(last.Height-q.From)): // So the feed waits for no block.
		q.Count = uint64(last.Height-q.From) + 1
	}
	feed, err := n.chain.Feed(n.life.Context(), q)
	if err != nil {
		return nil, err
	}
	defer func() { _ = feed.Close() }()
	content, _ := io.ReadAll(io.LimitReader(feed, answerBytes)) // What has come before an error is of use, and the reader asks for the rest.
	return content, nil
}

// suppliers are the node's sources and the other validators.
func (n *Node) suppliers() []chain.Source {
	suppliers := slices.Clone(n.config.Sources)
	b := n.peers
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.end != nil {
		for _, status := range b.end.Peers() {
			suppliers = append(suppliers, peer{b, status.Key})
		}
	}
	return suppliers
}

// withSuppliers calls do with the node's suppliers. It is for the handshake, during which the chain has not yet opened
// the side channel. So on a validator it opens that channel itself, for the duration of the call.
func (n *Node) withSuppliers(do func([]chain.Source) error) error {
	validators := n.origin.chain.Validators
	if _, last := hidden.Of(n.chain).Stored(); last.Height > 0 {
		validators = last.Next
	}
	n.peers.mu.Lock()
	open := n.peers.end != nil
	n.peers.mu.Unlock()
	if open || n.tcp == nil || !slices.ContainsFunc(validators, func(v chain.Validator) bool { return v.Key == n.key }) {
		return do(n.suppliers())
	}
	var peers []transport.Peer
	for _, v := range validators {
		peers = append(peers, transport.Peer{Key: v.Key, Addr: v.Addr})
	}
	end, err := n.tcp.Open(uint64(channel.Side), peers)
	if err != nil {
		return err
	}
	side := n.peers.connect(end)
	var receiver sync.WaitGroup
	receiver.Go(func() {
		for err := error(nil); err == nil; {
			_, _, err = side.Receive(n.life.Context()) // The chain's own messages are repeated.
		}
	})
	defer receiver.Wait()
	return errors.Join(do(n.suppliers()), side.Close())
}

// A peer is another validator in the role of a supplier. It serves records, and feeds that may end early.
type peer struct {
	router *peerRouter
	key    crypto.PublicKey
}

func (p peer) ask(ctx context.Context, kind codec.Kind, question []byte) ([]byte, error) {
	b := p.router
	call := peerCall{p.key, rand.Uint64()}
	answers := make(chan []byte, 1)
	w := codec.Begin(kind, 8+len(question))
	w.U64(call.id)
	w.Raw(question)
	b.mu.Lock()
	b.calls[call] = answers
	b.send(p.key, w)
	b.mu.Unlock()
	defer func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.calls, call)
	}()
	select {
	case message := <-answers:
		r, kind := codec.Open(message)
		r.U64()
		switch kind {
		case kindAnswer:
			return r.Tail(), nil
		case kindGone:
			return nil, fmt.Errorf("validator %v: %w", p.key, consensus.ErrTrimmed)
		}
		return nil, fmt.Errorf("validator %v has not come that far", p.key)
	case <-time.After(answerPatience):
		return nil, fmt.Errorf("validator %v does not answer", p.key)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (p peer) Feed(ctx context.Context, q chain.Query) (io.ReadCloser, error) {
	if q.Strong {
		return nil, errors.ErrUnsupported
	}
	var w codec.Writer
	w.U64(uint64(q.Trusted))
	w.U64(uint64(q.From))
	w.U64(q.Count)
	w.Flag(q.HeadersOnly)
	w.Flag(q.Receipts)
	content, err := p.ask(ctx, kindFeedRequest, w)
	if err != nil {
		return nil, err
	}
	return io.NopCloser(bytes.NewReader(content)), nil
}

func (peer) Submit(context.Context, []byte) error { return chain.ErrRefused }

func (p peer) record(ctx context.Context, height chain.Height) ([]byte, error) {
	var w codec.Writer
	w.U64(uint64(height))
	return p.ask(ctx, kindRecordRequest, w)
}
