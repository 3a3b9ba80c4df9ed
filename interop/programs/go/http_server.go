package main

import (
	"io"
	"net/http"
	"os"
	"path"
	"path/filepath"

	"github.com/quic-go/quic-go/http3"
)

func runHTTPServer(job *Job) {
	server := &http3.Server{Handler: serveSite(job.Root)}
	check(server.ServeListener(job.listen(job.quicConfig())))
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
