package main

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"os/signal"
	"path"
	"path/filepath"

	"github.com/quic-go/quic-go/http3"
)

// runHTTPServer closes gracefully on SIGINT, and then stays for the packets that are under way.
func runHTTPServer(job *Job) {
	interrupted, _ := signal.NotifyContext(background, os.Interrupt)
	server := &http3.Server{Handler: serveApp(job)}
	context.AfterFunc(interrupted, func() { check(server.Shutdown(background)) })
	if err := server.ServeListener(job.listen(job.quicConfig())); !errors.Is(err, http.ErrServerClosed) {
		check(err)
	}
	select {}
}

// serveApp is the site, unless the case has every upload refused.
func serveApp(job *Job) http.HandlerFunc {
	if job.Refusal == "" {
		return serveSite(job.Root)
	}
	return func(response http.ResponseWriter, _ *http.Request) {
		response.WriteHeader(http.StatusRequestEntityTooLarge)
		io.WriteString(response, job.Refusal)
	}
}

// serveSite does what matrix/site.js does: files, uploads, and the query echoed in a header.
func serveSite(root string) http.HandlerFunc {
	return func(response http.ResponseWriter, request *http.Request) {
		file := filepath.Join(root, path.Base(request.URL.Path))
		response.Header().Set("x-echo", request.URL.RawQuery)
		if request.Method != http.MethodPut {
			http.ServeFile(response, request, file)
		} else if err := store(file, request.Body); err != nil {
			http.Error(response, err.Error(), http.StatusInternalServerError)
		} else {
			response.WriteHeader(http.StatusCreated)
		}
	}
}

func store(name string, body io.Reader) error {
	file, err := os.Create(name)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = io.Copy(file, body)
	return err
}
