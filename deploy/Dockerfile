FROM python:3.11-slim-bookworm
COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source && rm -r /source
USER nobody
# The user may have no home, and matplotlib needs one for its cache.
ENV HOME=/tmp
ENTRYPOINT ["heatloop"]
