package load

import (
	"context"

	"golang.org/x/sync/errgroup"
)

// Saturate runs some clients at once, each of which calls submit with its own number, from 0, as
// soon as its last call has returned. A client stops when ctx is done or its call fails. Saturate
// waits for all of them, and returns the first failure of a call, or nil.
func Saturate(ctx context.Context, clients int, submit func(client int) error) error {
	var group errgroup.Group
	for client := range clients {
		group.Go(func() error {
			for ctx.Err() == nil {
				if err := submit(client); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}
