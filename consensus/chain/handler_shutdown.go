package chain

import (
	"context"
	"maps"
	"net/http"
	"sync"
	"weak"
)

// A shutdownWatch ends long requests when their server shuts down, which would otherwise wait for them.
type shutdownWatch struct {
	mu sync.Mutex
	// running has, for each server, a context that ends at its shutdown. A server can never drop
	// a hook, so it gets only one. The keys are weak, since a handler may outlive many servers.
	running map[weak.Pointer[http.Server]]context.Context
}

// watch returns a context that ends when the server of a request begins to shut down.
func (s *shutdownWatch) watch(r *http.Request) context.Context {
	server, _ := r.Context().Value(http.ServerContextKey).(*http.Server)
	if server == nil {
		return context.Background()
	}
	key := weak.Make(server)
	s.mu.Lock()
	defer s.mu.Unlock()
	if running, known := s.running[key]; known {
		return running
	}
	if s.running == nil {
		s.running = make(map[weak.Pointer[http.Server]]context.Context)
	}
	maps.DeleteFunc(s.running, func(other weak.Pointer[http.Server], _ context.Context) bool { return other.Value() == nil })
	running, stop := context.WithCancel(context.Background())
	server.RegisterOnShutdown(stop)
	s.running[key] = running
	return running
}

// bind returns the context of a request, which also ends at the shutdown.
func (s *shutdownWatch) bind(r *http.Request) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(r.Context())
	unbind := context.AfterFunc(s.watch(r), cancel)
	return ctx, func() {
		unbind()
		cancel()
	}
}
