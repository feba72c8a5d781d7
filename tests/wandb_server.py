"""As much of a W&B server as a run and `wandb sync` need, on loopback."""

import contextlib
import gzip
import http.server
import json
import threading

from wandb_artifacts import Artifacts

KEY = 'k' * 40


class Handler(http.server.BaseHTTPRequestHandler):
    def log_message(self, *args):
        pass

    def answer(self, content):
        body = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(200)
        self.send_header('Content-Type', 'application/json')
        self.send_header('Content-Length', len(body))
        self.end_headers()
        self.wfile.write(body)

    def do_POST(self):
        body = self.rfile.read(int(self.headers['Content-Length'] or 0))
        self.server.requests.append(self.path)
        zipped = self.headers['Content-Encoding'] == 'gzip'
        if self.path.endswith('/file_stream'):
            sent = json.loads(gzip.decompress(body) if zipped else body)
            if lines := (sent.get('files') or {}).get('wandb-history.jsonl'):
                self.server.lines.update(enumerate(lines['content'], lines['offset']))
            self.answer({})
        elif self.path == '/graphql':
            self.answer({'data': self.query(json.loads(body))})
        else:
            self.server.store_open.wait()
            self.server.artifacts.put(self.path, body)
            self.answer({})

    do_PUT = do_POST

    def do_GET(self):
        self.answer(self.server.artifacts.get(self.path))

    def query(self, request):
        query, variables, lines = request['query'], request.get('variables'), self.server.lines
        if found := self.server.artifacts.answer(query, variables or {}):
            return found
        if 'upsertBucket' in query:
            self.server.upserts.append(variables)
            project = {'name': 'project', 'entity': {'name': 'team'}}
            bucket = {'id': 'x', 'name': variables.get('name'), 'project': project}
            return {'upsertBucket': {'bucket': {**bucket, 'historyLineCount': len(lines)}}}
        if 'historyTail' in query and lines:
            tail = json.dumps([lines[max(lines)]])
            counts = dict(historyLineCount=len(lines), eventsLineCount=0, logLineCount=0)
            texts = dict(historyTail=tail, eventsTail='[]', summaryMetrics='{}', config='{}')
            return {'model': {'bucket': dict(id='x', wandbConfig='{"t": 1}', **counts, **texts)}}
        if 'createRunFiles' in query:
            files = [dict(name=name, uploadUrl=self.server.url) for name in variables['files']]
            return {'createRunFiles': dict(runID='x', uploadHeaders=[], files=files)}
        if 'viewer' in query:
            names = dict(id='x', entity='team', username='user', flags='{}')
            return {'viewer': {**names, 'teams': {'edges': []}}}
        return {'project': None}


@contextlib.contextmanager
def serving():
    """Yields a server whose `lines` are the history that it holds, by line number."""
    with http.server.ThreadingHTTPServer(('127.0.0.1', 0), Handler) as server:
        server.requests, server.upserts, server.lines = [], [], {}
        server.store_open = threading.Event()
        server.store_open.set()
        server.url = f'http://127.0.0.1:{server.server_port}'
        server.artifacts = Artifacts(server.url)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.store_open.set()
        server.shutdown()
