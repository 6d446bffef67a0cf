package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/logrelay"
)

// TCP connects a node to its peers with TLS 1.3, in which both sides prove that they hold their
// keys. One TCP serves any number of epochs on one listener, each through its own [Endpoint]. It is
// safe for concurrent use.
type TCP struct {
	config              Config
	identity            *identity
	lobby               *lobby
	outbox              *outbox
	redialer            *redialer
	rejected            atomic.Uint64
	rejectLog, earlyLog throttledLog
	hint                hint
	pathOf              func(net.Conn) path
	logRelay            *logrelay.Relay

	ctx      context.Context // done once Close is called
	cancel   context.CancelFunc
	wg       sync.WaitGroup // the accepting goroutine and those that it starts
	once     sync.Once
	closeErr error

	mu        sync.Mutex
	endpoints map[string]*Endpoint // by each of their protocol names
}

// NewTCP returns a TCP, and starts to accept connections if config has a Listener. It turns every
// caller away until [TCP.Open] has opened an epoch. If NewTCP fails, it leaves the listener open.
func NewTCP(config Config) (*TCP, error) {
	identity, err := newIdentity(config.Signer)
	if err != nil {
		return nil, fmt.Errorf("transport: Config.Signer: %w", err)
	}
	config, err = config.withDefaults()
	if err != nil {
		return nil, err
	}
	relay := new(logrelay.Relay)
	config.Logger = relay.Wrap(config.Logger)
	t := &TCP{
		logRelay:  relay,
		earlyLog:  throttledLog{logger: config.Logger, routine: true},
		config:    config,
		identity:  identity,
		lobby:     newLobby(maxHandshakes),
		outbox:    newOutbox(config.QueueBytes),
		redialer:  newRedialer(config.Listener != nil),
		rejectLog: throttledLog{logger: config.Logger},
		hint:      hint{logger: config.Logger},
		pathOf:    pathOf,
		endpoints: make(map[string]*Endpoint),
	}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	if config.Listener != nil {
		t.wg.Go(t.accept)
	}
	return t, nil
}

// Open returns the transport of an epoch. That exchanges messages with the given peers once they
// have opened the same epoch. Open does not wait for them.
//
// An entry with the node's own key is ignored, so all nodes may pass the same list. Open fails if
// the epoch is open already. Once its Endpoint is closed, an epoch can be opened again.
//
// A chain uses the number 2⁶⁴−1 for messages that outlast epochs. Logs and errors call that number
// the side channel.
func (t *TCP) Open(epoch uint64, peers []Peer) (*Endpoint, error) {
	e, err := newEndpoint(t, epoch, peers)
	if err != nil {
		return nil, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return nil, errClosed
	}
	if t.endpoints[e.protocols.twoWay] != nil {
		return nil, fmt.Errorf("transport: %v is already open", e.channel)
	}
	for _, name := range e.protocols.names() {
		t.endpoints[name] = e
	}
	t.lobby.resize(len(e.links))
	t.redialer.retain(t.isPeer)
	e.start()
	return e, nil
}

// isPeer reports whether any open epoch has a key. It requires t.mu.
func (t *TCP) isPeer(key crypto.PublicKey) bool {
	for _, e := range t.endpoints {
		if e.byKey[key] != nil {
			return true
		}
	}
	return false
}

// Rejected counts the incoming connections that have failed their handshake. These come from
// strangers, and from peers that called for an epoch while it was not open here.
func (t *TCP) Rejected() uint64 { return t.rejected.Load() }

// Close closes the listener and every open Endpoint, and waits for all goroutines,
// including any that is inside the Signer. It may be called more than once.
func (t *TCP) Close() error {
	t.once.Do(func() {
		t.cancel()
		t.closeErr = t.closeListener()
		t.mu.Lock()
		endpoints := slices.Collect(maps.Values(t.endpoints))
		t.mu.Unlock()
		for _, e := range endpoints {
			_ = e.Close()
		}
		t.wg.Wait()
		t.logRelay.Flush()
	})
	return t.closeErr
}

func (t *TCP) closeListener() error {
	if t.config.Listener == nil {
		return nil
	}
	if err := t.config.Listener.Close(); err != nil && !errors.Is(err, net.ErrClosed) {
		return fmt.Errorf("transport: closing the listener: %w", err)
	}
	return nil
}

func (t *TCP) accept() {
	var retry backoff
	log := throttledLog{logger: t.config.Logger}
	for t.ctx.Err() == nil {
		conn, err := t.config.Listener.Accept()
		switch {
		case err == nil:
			retry = backoff{}
			s := newSocket(t.ctx, conn, t.config.Timeout)
			g := t.lobby.enter(conn.RemoteAddr(), s.cancel)
			t.wg.Go(func() { t.serve(s, g) })
		case t.ctx.Err() != nil:
		case errors.Is(err, net.ErrClosed):
			t.config.Logger.Error("the listener was closed: peers can no longer connect")
			return
		default: // out of file descriptors, perhaps
			log.warn("cannot accept connections", err)
			retry.wait(t.ctx, maxBackoff, nil)
		}
	}
}

// errEarly is usual at every start and change of epoch.
var errEarly = errors.New("not open here")

func (t *TCP) serve(s *socket, g *guest) {
	conn, link, err := t.authenticate(s, g)
	if err == nil {
		t.lobby.leave(g)
		link.serve(s, conn)
		return
	}
	defer t.lobby.leave(g)
	log := &t.rejectLog
	if errors.Is(err, errEarly) {
		log = &t.earlyLog
	}
	err = s.shut(err)
	if t.ctx.Err() == nil {
		t.rejected.Add(1)
		log.warn("rejected a connection", err, "from", fmt.Sprint(s.RemoteAddr()))
	}
}

// authenticate runs the server's handshake, and finds the link that the caller
// has proved its right to.
func (t *TCP) authenticate(s *socket, g *guest) (*tls.Conn, *link, error) {
	var claimed *link
	var early error
	conn := tls.Server(s, &tls.Config{
		SessionTicketsDisabled: true,
		GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			t.lobby.greet(g)
			e, protocol := t.endpointFor(hello.SupportedProtos)
			if e == nil {
				if asked, named := channelOf(hello.SupportedProtos); named {
					early = fmt.Errorf("it calls for %v, which is %w", asked, errEarly)
				}
				// An error would reach the caller as "internal error". A name that
				// it did not ask for makes TLS say "no application protocol".
				refuse := func(crypto.PublicKey) error { return errors.New("the caller names no epoch") }
				return t.identity.serverConfig(s.ctx, oneWayPrefix, new(ration), refuse), nil
			}
			findLink := func(key crypto.PublicKey) error {
				claimed = e.byKey[key]
				if claimed == nil {
					return fmt.Errorf("key %v is not a peer in %v", key, e.channel)
				}
				return nil
			}
			return t.identity.serverConfig(s.ctx, protocol, e.rationFor(hello.SupportedProtos), findLink), nil
		},
	})
	if err := conn.Handshake(); err != nil {
		if early != nil {
			err = early // That of TLS only lists the caller's protocols.
		}
		return nil, nil, err
	}
	return conn, claimed, nil
}

// endpointFor returns the first of a caller's names whose epoch is open, and its endpoint, or nil.
func (t *TCP) endpointFor(names []string) (*Endpoint, string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, name := range names {
		if e := t.endpoints[name]; e != nil {
			return e, name
		}
	}
	return nil, ""
}

func (t *TCP) forget(e *Endpoint) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, name := range e.protocols.names() {
		delete(t.endpoints, name)
	}
	t.lobby.resize(-len(e.links))
}
